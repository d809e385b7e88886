"""Training DeepSpeech2 on spoken commands, and scoring it."""
