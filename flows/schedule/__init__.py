"""The overnight run: which dates it covers, what it waits for, and the flows that Prefect serves."""
