"""The simulator's numerical tools: random clocks, compiled loops and sliding storage."""
