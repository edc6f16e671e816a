"""The gateway, the dashboard, the command line and the embedded server."""
