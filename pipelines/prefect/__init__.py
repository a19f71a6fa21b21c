"""The Prefect flows, their schedules and their server."""
