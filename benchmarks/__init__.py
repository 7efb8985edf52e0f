"""Speed, memory and statistical targets, each measured beside a peer or a bound."""
