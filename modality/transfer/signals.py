"""What routing tells the apps above it."""

from django.dispatch import Signal

# Sent with `when` and `instances`, inside the transaction that applies the rules for that moment,
# perhaps more than once for the same objects.
routed = Signal()
