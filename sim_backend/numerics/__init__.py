"""The simulator's numerical tools: random clocks and compiled loops."""
