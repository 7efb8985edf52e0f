"""Opening any SOURCE, and the records and profiles that hwtrack stores."""
