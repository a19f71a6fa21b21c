"""The jobs: Prefect flows, their steps, and the Dask and Ray engines that run them."""

from kinelake.lake.base.offline import keep_local

# Prefect reads these on import. Kinelake tells of its own progress and errors, so Prefect's log would only repeat them.
keep_local(
    {
        "PREFECT_LOGGING_LEVEL": "CRITICAL",
        "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
        "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
        # A new database takes longer to set up than Prefect waits by default.
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
    }
)
