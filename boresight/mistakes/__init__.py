"""Names a wrong convention by trying the alternatives on the data. None of them is ever applied to a result.

A camera is proven once 6 different stars have matched under one lock. Until then, ever larger samples of its frames are
given to a new star filter under each reading, and the best must match 2.5 times as many stars as any with another code.
Sightings are tried once in each half hour, so a finding of theirs goes within about half an hour of the mend.
"""
