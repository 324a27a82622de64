problem: {kind: sensing}
graph: {file: lines.csv}
