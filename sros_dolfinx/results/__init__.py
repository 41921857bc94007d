"""The result folder, its files, the summary and its diagnostics."""
