from tests.support.films import spotter

__all__ = ["spotter"]
