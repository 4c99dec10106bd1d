cases:
  - name: an approved diff becomes a patch
    input: &report {repository: "https://example.com/soup.git", title: It boils over, report: Every time.}
    mocks:
      fix: &fixed {output: {message: Lowered the heat., diff: "-high\n+low\n", diffIsWhole: true}}
      review: {approve: true, after: 4h}
    expect:
      nodes: {patch: completed, no_fix: skipped}

  - name: a rejected diff is reported
    input: *report
    mocks:
      fix: *fixed
      review: {approve: false}
    expect:
      output: null
      nodes: {no_fix: completed}

  - name: with no change nobody is asked
    input: *report
    mocks:
      fix: {output: {message: It cannot be reproduced., diff: "", diffIsWhole: true}}
    expect:
      nodes: {review: skipped, no_fix: completed}
