"""The formats of the International Laser Ranging Service: ranges (CRD) and predictions (CPF)."""
