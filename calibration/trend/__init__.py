"""How a frequency moves over hours and days: warm-up, ageing, temperature and holdover."""
