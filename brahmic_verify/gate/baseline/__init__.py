"""What has changed since an earlier release."""
