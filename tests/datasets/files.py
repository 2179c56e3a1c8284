"""Made-up files in the publishers' layouts."""

import io

import numpy as np
import pandas as pd

FRENCH = """\
Made-up returns for two industries, in percent.
Missing values are -99.99 or -999.

  Value Weighted -- Monthly
,Food ,Mkt-RF
199911,   1.25,  -0.50
199912, -99.99,   2.75
200001,  -3.50,   -999

  Equal Weighted -- Monthly
,Food,Mkt-RF
199911,   4.25,   5.50

Annual Factors:
January-December
,Food,Mkt-RF
  1999,  10.50,  11.25
  2000,  12.50,  13.25

Copyright 2001 Nobody
"""

FRED = """\
sasdate,OUTPUT,S&P 500,RATE
Transform:,5,1,2
11/1/1999,1000.5,1250.25,4.5
12/1/1999,1010.5,,4.75
1/1/2000,1020.5,1300.5,-0.25
2/1/2000,1030.5,1310.75,
"""

BOARD = """\
"A note on made-up yields, with a comma; and a semicolon."

Series,Convention,Name
Zero-coupon,Continuous,SVENYXX
Parameters,N/A,BETA0 to TAU2

Date,BETA0,SVENPY01,SVENY01,SVENY02,SVENY10,TAU2
2021-04-29,1e-14,9.5,1.5,2.5,3.5,-999.99
2021-04-30,1.25,9.5,1.75,2.75,NA,-999.99
2021-05-28,1.25,9.5,1.25,2.25,3.25,NA
2021-05-31,NA,NA,NA,NA,NA,NA
"""


def text(*lines):
    return io.StringIO("\n".join(lines))


def check(frame, dates, rows):
    assert list(frame.index.astype(str)) == dates
    np.testing.assert_allclose(frame.to_numpy(), rows, rtol=1e-12)


def monthly(columns, codes, start="2000-01"):
    """Return a FRED-MD file of the given series."""
    frame = pd.DataFrame(columns)
    frame.index = pd.period_range(start, periods=len(frame), freq="M").strftime("%m/1/%Y")
    header, *rows = frame.to_csv(index_label="sasdate").splitlines()
    return text(header, ",".join(["Transform:", *map(str, codes)]), *rows)
