"""Turns scalar PyTensor graphs into batched machine code; docs/internals.md says why."""
