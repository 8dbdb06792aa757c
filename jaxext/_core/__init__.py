"""What every entry point shares: inputs, limits, batching, status and tracing."""
