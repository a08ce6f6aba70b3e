// Package spelling guesses what a mistyped word was meant to be.
package spelling

import "fmt"

// Hint names the first of the known words that are fewest slips away, two at most,
// as a clause for the end of an error. It is empty if there is none.
func Hint(word string, known []string) string {
	hint, best := "", 3
	for _, name := range known {
		if len(word) > len(name)+best {
			continue
		}
		if d := editDistance(word, name); d < best {
			hint, best = fmt.Sprintf("; did you mean %q?", name), d
		}
	}
	return hint
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
