VAR_INPUT level : REAL; END_VAR
VAR_OUTPUT motor : BOOL; END_VAR

motor := level > 80.0 OR motor AND level > 20.0;
