import adafruit_gps
import serial


def latest(driver):
    while driver.in_waiting >= 11:
        driver.update()
    return driver


def test_my_driver(virtual_gps):
    gps = virtual_gps(at=(47.37, 8.54, 450), speed=10)
    driver = adafruit_gps.GPS(serial.Serial(gps.path))
    gps.move_to(48.85, 2.35)
    assert round(latest(driver).latitude, 3) == 48.85
    gps.signal(False)
    assert not latest(driver).has_fix
    gps.quality("rtk-fixed")
    gps.signal(True)
    assert latest(driver).fix_quality == 4


def test_jamming(virtual_gps):
    gps = virtual_gps(at=(47.37, 8.54, 450), speed=10)
    driver = adafruit_gps.GPS(serial.Serial(gps.path))
    gps.jam(10)
    assert latest(driver).has_fix
    gps.jam(40)
    assert not latest(driver).has_fix
