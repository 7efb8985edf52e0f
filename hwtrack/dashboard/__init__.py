"""The local web page that shows a running tracker or array."""
