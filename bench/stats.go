package main

import (
	"fmt"
	"math"
	"slices"
	"strconv"
)

// series is some measurements of one thing, such as one from each round.
type series []float64

func each[T, U any](items []T, f func(T) U) []U {
	results := make([]U, len(items))
	for i, item := range items {
		results[i] = f(item)
	}
	return results
}

func seriesOf[T any](items []T, f func(T) float64) series { return each(items, f) }

func (s series) sorted() series {
	s = slices.Clone(s)
	slices.Sort(s)
	return s
}

func (s series) median() float64 {
	s = s.sorted()
	return (s[(len(s)-1)/2] + s[len(s)/2]) / 2
}

// percentile returns the least value that p percent of the series do not exceed.
func (s series) percentile(p int) float64 {
	if len(s) == 0 {
		return math.NaN()
	}
	return s.sorted()[(len(s)*p+99)/100-1]
}

func (s series) mean() (sum float64) {
	for _, x := range s {
		sum += x
	}
	return sum / float64(len(s))
}

// imbalance returns the greatest value as a multiple of the mean.
func (s series) imbalance() float64 { return slices.Max(s) / s.mean() }

// over divides round by round, which cancels the machine's slow changes of speed.
func (s series) over(other series) series {
	ratios := make(series, len(s))
	for i := range s {
		ratios[i] = s[i] / other[i]
	}
	return ratios
}

// String gives the median, then the least and the greatest.
func (s series) String() string {
	least, greatest := number(slices.Min(s)), number(slices.Max(s))
	if least == greatest {
		return least
	}
	return fmt.Sprintf("%s (%s–%s)", number(s.median()), least, greatest)
}

// number writes three significant digits, or a whole number with commas.
func number(x float64) string {
	if x < 100 || math.IsNaN(x) || math.IsInf(x, 0) {
		return strconv.FormatFloat(x, 'g', 3, 64)
	}
	text := strconv.FormatFloat(x, 'f', 0, 64)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}
