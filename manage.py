#!/usr/bin/env python
from modality.config.cli import main

if __name__ == "__main__":
    main()
