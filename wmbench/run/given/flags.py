"""The flags of a run that `wmbench score` shares. `wmbench --help` imports this."""

FLAGS_OF_SCORE = (
    *("attacks", "metrics", "grid", "clean", "oracle", "field", "encoding", "model", "tokens"),
    *("seed", "chat", "system", "template_vars", "date", "device", "device_map", "dtype"),
    *("batch_size", "trust_remote_code", "plugin", "out", "format"),
)
"""`workers` and `scheduler` are left out, since the key's secret must not leave the process."""
