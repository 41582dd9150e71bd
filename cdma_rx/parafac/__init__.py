"""The PARAFAC model and its fit, centralised or by consensus. Knows nothing of radio."""
