"""A few made-up rows in each text format, and helpers to look into what was read."""

import numpy as np

from kinelake.lake.base import units
from kinelake.lake.formats import ReadOptions, read


def tabs(text):
    return text.replace("|", "\t")


CORNERS = {"POSX_POSY": (0, 600), "NEGX_POSY": (400, 600), "NEGX_NEGY": (400, 0), "POSX_NEGY": (0, 0)}
QUALISYS_PLATE = "".join(
    f"FORCE_PLATE_CORNER_{corner}_{axis}\t{value}\n"
    for corner, xy in CORNERS.items()
    for axis, value in zip("XYZ", (*xy, 0), strict=True)
)

SAMPLES = {
    "delimited": """Time (s),Gyroscope X (deg/s),Gyroscope Y (deg/s),Gyroscope Z (deg/s),ax_g,ay_g,az_g
0.00,180.0,-0.5,2.25,0.125,-0.25,1.0
0.01,90.5,-1.5,2.5,0.25,-0.5,0.75
0.02,45.0,-2.5,2.75,0.5,-0.75,1.25
""",
    "opensim": tabs("""walk
nRows=3
endheader
time|ground_force_l_vx|ground_force_l_vy|ground_force_l_vz|ground_force_l_px|ground_force_l_py|ground_force_l_pz
0.0|-20.5|700.0|3.5|0.25|0|0.5
0.01|-10.5|710.0|3.5|0.26|0|0.5
0.02|0.5|720.0|3.5|0.27|0|0.5
"""),
    "trc": tabs("""PathFileType|4|(X/Y/Z)|walk.trc
DataRate|CameraRate|NumFrames|NumMarkers|Units
60|60|3|2|mm
Frame#|Time|Anna:HEEL|||Anna:TOE||
||X1|Y1|Z1|X2|Y2|Z2

1|0.000|10.5|20.5|30.5|40.5|50.5|60.5
2|0.017|0|0|0|41.5|51.5|61.5
3|0.033|12.5|22.5|32.5|||
"""),
    "vicon_nexus": """Devices
200
,,Left belt - Force,,,Left belt - CoP,,,Combined Force,,
Frame,Sub Frame,Fx,Fy,Fz,Cx,Cy,Cz,Fx,Fy,Fz
,,N,N,N,mm,mm,mm,N,N,N
11,0,1.5,2.5,-600.5,100,200,0,1.5,2.5,-600.5
11,1,1.5,2.5,-610.5,101,200,0,1.5,2.5,-610.5
12,0,1.5,2.5,-620.5,102,200,0,1.5,2.5,-620.5
12,1,1.5,2.5,-630.5,103,200,0,1.5,2.5,-630.5

Trajectories
100
,,Anna:LHEE,,,Anna:LTOE,,
Frame,Sub Frame,X,Y,Z,X,Y,Z
,,mm,mm,mm,mm,mm,mm
11,0,10.5,20.5,30.5,40.5,50.5,60.5
12,0,11.5,21.5,31.5,,,
""",
    "qualisys_tsv": tabs(f"""NO_OF_SAMPLES|3
FREQUENCY|1200
FIRST_SAMPLE|13
DESCRIPTION|Force data in local (force plate) coordinates
DATA_INCLUDED|Force
FORCE_PLATE_NAME|Front
{QUALISYS_PLATE}13|0.01000|10.5|20.5|700.5|0|0|0|50.0|100.0|0|
14|0.01083|10.5|20.5|710.5|0|0|0|50.0|100.0|0|
15|0.01167|10.5|20.5|720.5|0|0|0|50.0|100.0|0|
"""),
    "kistler_bioware": tabs("""BioWare Version 5.3 Export
Device:|Plate|Plate
Samples (#):|3|3
Rate (Hz):|500.0|500.0
abs time (s)|Fz|Fz
|N|N
0.000|700.5|1.5
0.002|710.5|2.5
0.004|720.5|3.5
"""),
    "xsens_mt": tabs("""// Update Rate: 100.0Hz
// DeviceId: 00B40001
PacketCounter|SampleTimeFine|Acc_X|Acc_Y|Acc_Z|Gyr_X|Gyr_Y|Gyr_Z
65534||0.5|0.25|9.75|1.0|0.5|0.25
65535||0.5|0.25|9.75|1.0|0.5|0.25
00002||0.5|0.25|9.75|1.0|0.5|0.25
"""),
    "movella_dot": """DeviceTag:,shank
SyncStatus:,Synced
OutputRate:,60Hz

PacketCounter,SampleTimeFine,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z
0, 4294950000, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0,
1, 4294966667, 0.5, 0.25, 9.75, 180.0, 0.5, 0.25,
3, 32705, 0.5, 0.25, 9.75, 90.0, 0.5, 0.25,
""",
    "apdm": """Format=7,101,,,Left Foot,,,102,,,Lumbar,,
Time,Accelerometer,,,Gyroscope,,,Accelerometer,,,Gyroscope,,
,X,Y,Z,X,Y,Z,X,Y,Z,X,Y,Z
1700000000000000,0.5,0.25,9.75,1.5,0.5,0.25,9.5,0.5,0.25,0.5,0.5,0.5
1700000000007812,0.5,0.25,9.75,1.5,0.5,0.25,9.5,0.5,0.25,0.5,0.5,0.5
1700000000015625,0.5,0.25,9.75,1.5,0.5,0.25,9.5,0.5,0.25,0.5,0.5,0.5
""",
    "shimmer": tabs(
        "Shimmer_1A_Timestamp_Unix_CAL|"
        + "".join(f"Shimmer_1A_Accel_WR_{a}_UNCAL|" for a in "XYZ")
        + "".join(f"Shimmer_1A_Accel_{sensor}_{a}_CAL|" for sensor in ("LN", "WR") for a in "XYZ")
        + """
ms|no_units|no_units|no_units|m/(s^2)|m/(s^2)|m/(s^2)|m/(s^2)|m/(s^2)|m/(s^2)|
1.700000000000E12|2048|2048|4000|0.5|0.5|19.5|0.5|0.5|35.5|
1.700000000010E12|2048|2048|4000|0.5|0.5|19.5|0.5|0.5|36.5|
1.700000000020E12|2048|2048|4000|0.5|0.5|19.5|0.5|0.5|37.5|
"""
    ),
    "moticon_opengo": tabs("""# Start timestamp: 1700000000500
# Sensor insoles: Left SN1, Right SN2
# time|left total force[N]|left center of pressure X[-0.5...+0.5]|left center of pressure Y[-0.5...+0.5]|\
right total force[N]|right center of pressure X[-0.5...+0.5]|right center of pressure Y[-0.5...+0.5]|Marks label[]
0.00||||500.5|0.25|0.125|
0.01|600.5|-0.25|0.125|510.5|0.25|0.125|start
0.02|12.0|0.0|0.0|520.5|0.25|0.125|
"""),
    "loadsol": tabs("""walk.loadflux
comment
|AB1-L::heel|AB1-L::front|AB1-L||AB2-R|
Time[secs]|Force[N]|Force[N]|Force[N]|Time[secs]|Force[N]|
0.00|100.5|200.0|300.5|0.00|50.5||
0.01|-1.0|-1.0|0.0|0.01|0.0|End measurement|
0.02|110.5|200.0|310.5|0.02|-1.0||
"""),
    "pedar": tabs("""file name:  walk.sol
total time [secs]:  0.06|time per frame [secs]:  0.02|scanning rate [Hz]:   50
pressure values in  N/cm2
time[secs]|  1|  2|  1|  2|
0.02|  1.5|  2.5|  3.5|  4.5|
0.04|  1.5|  2.5|  3.5|  4.5|
0.06|  1.5|  2.5|  3.5|  5.5|
"""),
    "tekscan": """DATA_TYPE MOVIE
ROWS 4
COLS 2
SENSEL_AREA 25.8 mm2
SECONDS_PER_FRAME 0.02
UNITS KPa
ASCII_DATA @@

Frame 1
B,10.5
0,0
0,0
20.5,B

Frame 2
B,11.5
0,0
0,0
21.5,B
@@
""",
    "delsys": """Application:, Trigno Discover (2.0.1.3)
Collection Length (seconds):, 0.02
Left Shank (71234), , , , , , , Soleus (75678)
sensor mode: 55, , , , , , , sensor mode: 40
EMG 1 (mV), ACC X (G), ACC Y (G), ACC Z (G), GYRO X (deg/s), GYRO Y (deg/s), GYRO Z (deg/s), EMG 1 (mV)
200 Hz, 100 Hz, 100 Hz, 100 Hz, 100 Hz, 100 Hz, 100 Hz, 200 Hz
0.5, 0.25, -0.5, 1.0, 180.0, 0.5, 0.25, 0.5
0.5, 0.75, -0.5, 1.0, 90.0, 0.5, 0.25, 0.5
0.5, , , , , , , 0.5
0.5, , , , , , , 0.5
""",
    "noraxon": "type,time_units,frequency,count\nrecord,s,100,2\n\ntime,Marker,Knee Flexion LT (deg),"
    + "".join(f"Shank Accel Sensor {a} LT (mG)," for a in "XYZ")
    + ",".join(f"Noraxon MyoMotion-Segments-Shank LT-Gyroscope-{a} (deg/s)" for a in "xyz")
    + "\n0.00,,5.5,250.0,-500.0,1000.0,180.0,0.5,0.25\n0.01,,6.5,750.0,-500.0,1000.0,90.0,0.5,0.25\n",
    "actigraph": """------ Data File Created By ActiGraph Link IMU ActiLife v6 date format d/M/yyyy at 100 Hz ------
Serial Number: TAS1
Start Time 10:00:00
Start Date 2/1/2025
Epoch Period (hh:mm:ss) 00:00:00
--------------------------------------------------
Timestamp,Accelerometer X,Accelerometer Y,Accelerometer Z,Gyroscope X,Gyroscope Y,Gyroscope Z
2/1/2025 10:00:00.000,0.25,-0.5,1.0,180.0,0.5,0.25
2/1/2025 10:00:00.010,0.75,-0.5,1.0,90.0,0.5,0.25
""",
    "geneactiv": "Device Type,GENEActiv\nDevice Unique Serial Code,012345\nMeasurement Frequency,100.0 Hz\n"
    + "\n" * 97
    + "2025-01-02 10:00:00:000,0.25,-0.5,1.0,12,0,25.5\n2025-01-02 10:00:00:010,0.75,-0.5,1.0,12,0,25.5\n",
    "axivity": """2025-01-02 10:00:00.000,0.25,-0.5,1.0,180.0,0.5,0.25
2025-01-02 10:00:00.010,0.75,-0.5,1.0,-90.0,-0.5,-0.25
""",
    "sensorlog": "loggingTime(txt),accelerometerTimestamp_sinceReboot(s),"
    + "".join(f"accelerometerAcceleration{a}(G)," for a in "XYZ")
    + ",".join(f"gyroRotation{a}(rad/s)" for a in "XYZ")
    + "\n2025-01-02T11:00:00.000+01:00,5000.00,-0.25,0.5,-1.0,3.1416,0.5,0.25"
    + "\n2025-01-02T11:00:00.013+01:00,5000.01,-0.75,0.5,-1.0,1.5,0.5,0.25\n",
    "sensor_logger": """time,seconds_elapsed,z,y,x
1735812000000000000,0.00,9.80665,-4.903325,2.4516625
1735812000010000000,0.01,9.80665,-4.903325,7.3549875
""",
}


def blocks(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read(data, "trial.txt", options=ReadOptions(**options)).blocks


def columns(content, **options):
    return {channel.name: channel.values for block in blocks(content, **options) for channel in block.channels}


def physical(block, quantity):
    """(n, channels) in the lake's units, with the axes in order."""
    channels = sorted((c for c in block.channels if c.quantity == quantity), key=lambda c: c.axis or "")
    return np.column_stack([c.values.astype(np.float64) * units.factor(c.unit, quantity) for c in channels])


def marker(block, name):
    return np.column_stack([c.values for c in block.channels if c.marker == name])


def assert_same(found, expected):
    assert [(b.kind, b.side, b.rate_hz) for b in found] == [(b.kind, b.side, b.rate_hz) for b in expected]
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one.t_s, other.t_s)
        for a, b in zip(one.channels, other.channels, strict=True):
            assert (a.name, a.unit, a.quantity, a.axis) == (b.name, b.unit, b.quantity, b.axis)
            np.testing.assert_allclose(a.values, b.values, rtol=1e-7)
