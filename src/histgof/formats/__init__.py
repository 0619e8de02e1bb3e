"""Every file that histgof reads."""
