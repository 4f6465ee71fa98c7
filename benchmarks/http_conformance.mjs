// Judges results by http-cache-tests' own rule, under which a test passes only if those that it depends on do.
// Run it in the package's folder, with the results as JSON on standard input.
import { readFileSync } from 'fs'
import { pathToFileURL } from 'url'

const { default: suites } = await import(pathToFileURL('tests/index.mjs'))
const { determineTestResult } = await import(pathToFileURL('lib/display.mjs'))
const results = JSON.parse(readFileSync(0, 'utf8'))

const passes = id => ['✅', 'Y'].includes(determineTestResult(suites, id, results)[2])

function whyNot (test) {
  const unmet = (test.depends_on ?? []).filter(id => !passes(id))
  if (unmet.length) return `depends on ${unmet.join(', ')}`
  return results[test.id]?.join(': ') ?? 'not run'
}

const verdicts = suites.flatMap(suite => suite.tests.filter(test => !test.browser_only).map(test => ({
  suite: suite.id,
  test: test.id,
  kind: test.kind ?? 'required',
  question: test.name,
  failure: passes(test.id) ? null : whyNot(test)
})))
console.log(JSON.stringify(verdicts))
