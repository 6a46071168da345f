import time

import adafruit_gps
import serial


def comes_to(driver, condition):
    deadline = time.monotonic() + 10
    while not condition() and time.monotonic() < deadline:
        driver.update()
    return condition()


def test_my_driver(virtual_gps):
    gps = virtual_gps(at=(47.37, 8.54, 450), speed=10)
    driver = adafruit_gps.GPS(serial.Serial(gps.path))
    gps.move_to(48.85, 2.35)
    assert comes_to(driver, lambda: round(driver.latitude or 0, 3) == 48.85)
    gps.signal(False)
    assert comes_to(driver, lambda: not driver.has_fix)
    gps.quality("rtk-fixed")
    gps.signal(True)
    assert comes_to(driver, lambda: driver.fix_quality == 4)


def test_jamming(virtual_gps):
    gps = virtual_gps(at=(47.37, 8.54, 450), speed=10)
    driver = adafruit_gps.GPS(serial.Serial(gps.path))
    assert comes_to(driver, lambda: driver.has_fix)
    gps.jam(40)
    assert comes_to(driver, lambda: not driver.has_fix)
