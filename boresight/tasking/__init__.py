"""What has not been seen, and which sensor should look at what."""
