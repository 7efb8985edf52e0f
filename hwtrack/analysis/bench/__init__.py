"""The bench tools: deviations, masks, floors, the hat and export."""
