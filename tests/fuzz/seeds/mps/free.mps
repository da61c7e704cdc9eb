name free
objsense
 max
objname gain
rows
 n other
 n gain $ comment
 g r1
 e r2
columns
 x gain 1D0 r1 2.0+100
 y r2 1e-999
rhs
 r1 -inf gain 3
 set r2 1e30
ranges
 set r2 -1
bounds
 up b x -1
 fr y
 mi b z
qmatrix
 x z 1
 z x 1
endata
name again
qsection gain
 y y -2
endata
