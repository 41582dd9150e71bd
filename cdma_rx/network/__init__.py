"""Graphs, consensus protocols, link faults and the count of what is sent."""
