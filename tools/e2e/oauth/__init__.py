"""The OAuth suite, with the child programs that drive the two SDKs and the browser."""
