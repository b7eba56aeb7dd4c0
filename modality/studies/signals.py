"""What the store tells the apps above it."""

from django.dispatch import Signal

# Sent with `instance`, inside the transaction that adds it: a receiver's rows commit with it.
instance_stored = Signal()
