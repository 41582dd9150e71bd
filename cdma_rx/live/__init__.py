"""The receiver as separate processes: one node, and a launcher of many on one machine."""

# Without pyzmq, this import says how to install it.
import cdma_rx.network.live  # noqa: F401
