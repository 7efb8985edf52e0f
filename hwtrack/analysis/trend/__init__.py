"""What a long run is for: warm-up, ageing, temperature, dynamic ADEV and holdover."""
