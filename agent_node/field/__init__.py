"""A node's part in a field campaign, which it carries on without the orchestrator."""
