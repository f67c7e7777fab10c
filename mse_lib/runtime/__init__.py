"""What the engine runs on, and none of the method: tasks, memory, checkpoints and versions."""
