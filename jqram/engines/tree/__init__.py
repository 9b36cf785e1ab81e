"""The engine for the paper's QRAM, at any depth. Start with docs/engine.md."""
