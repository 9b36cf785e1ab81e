"""The jitted lane kernel, and the planning that feeds it. See docs/engine.md."""
