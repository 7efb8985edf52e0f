"""Tables in text files, however they were typed or saved."""
