"""How a process that is not root gets the emulator's work done: by one worker that is."""
