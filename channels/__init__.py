"""The transmitter and the channel of a DS-CDMA uplink: bits in, observations out."""

from channels.constellations import Modulation, modulation

__all__ = ["Modulation", "modulation"]
