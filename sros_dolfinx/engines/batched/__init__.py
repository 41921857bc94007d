"""The batched engine: eight samples side by side in a C kernel."""
