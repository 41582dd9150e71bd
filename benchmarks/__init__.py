"""Speed, memory and accuracy, each as a ratio within one run."""
