"""The messaging suite: mail, SMS and webhooks, checked against third-party implementations."""
