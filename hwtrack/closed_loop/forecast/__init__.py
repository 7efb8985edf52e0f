"""What an array is expected to deliver, with its weights as old as they really are."""
