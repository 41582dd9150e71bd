"""From observations to bits: ambiguity, refinement, trust and reference receivers."""
