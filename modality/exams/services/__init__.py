"""Every change to an exam. Pages, REST and jobs all come through here."""
