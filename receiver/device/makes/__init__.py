"""The makes of device. Each turns fixes into bytes, and answers its host."""
