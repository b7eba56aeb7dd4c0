"""What printing tells the apps above it."""

from django.dispatch import Signal

# Sent with `film`, inside the transaction that records that a printer has taken it.
film_printed = Signal()
