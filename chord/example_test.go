package chord_test

import (
	"fmt"
	"log"

	"github.com/chordal/chordal/chord"
)

// Node 10 joins between 7 and 19, as in the paper. The caller carries each
// answer from one node to the next; here that is just a pointer.
func Example() {
	net, err := chord.NewNetwork([]chord.ID{7, 19, 40}, 2)
	if err != nil {
		log.Fatal(err)
	}
	net.Nodes = append(net.Nodes, chord.Node{ID: 10})
	n7, n19, n40, n10 := &net.Nodes[0], &net.Nodes[1], &net.Nodes[2], &net.Nodes[3]
	show := func() {
		ring, appendages := net.Members()
		fmt.Printf("ring %d, appendages %d, error %d, valid %v, ideal %v\n", ring, appendages, net.Measure(nil), net.Valid(), net.Ideal())
	}

	n10.JoinLookup(19)
	n10.Join(n19)
	show()

	n10.StabilizeFromOldSuccessor(n19)
	n19.Rectify(10, true)
	n7.StabilizeFromOldSuccessor(n19) // learns of 10
	n7.StabilizeFromNewSuccessor(n10)
	n10.Rectify(7, false)
	show()

	n40.StabilizeFromOldSuccessor(n7)
	show()
	// Output:
	// ring [7 19 40], appendages [10], error [6 0], valid true, ideal false
	// ring [7 10 19 40], appendages [], error [0 1], valid true, ideal false
	// ring [7 10 19 40], appendages [], error [0 0], valid true, ideal true
}

func ExampleBetween() {
	fmt.Println(chord.Between(7, 10, 19), chord.Between(52, 3, 20), chord.Between(7, 19, 19))
	// Output: true true false
}

func ExampleNewNetwork_tooSmall() {
	_, err := chord.NewNetwork([]chord.ID{48}, 2)
	fmt.Println(err)
	// Output: the stable base is too small: lists of 2 successors need 3 members, not 1; with fewer, lists repeat a node, and one failure can break the ring for good
}

// Node 52 skips two members of the base. When 3 fails, the ring is out of order.
func ExampleNetwork_Violations() {
	net := chord.Network{
		Base: []chord.ID{20, 31, 52},
		Nodes: []chord.Node{
			{ID: 3, Successors: []chord.ID{20, 31}},
			{ID: 20, Successors: []chord.ID{31, 52}},
			{ID: 31, Successors: []chord.ID{52, 3}},
			{ID: 45, Successors: []chord.ID{20, 31}},
			{ID: 52, Successors: []chord.ID{3, 45}},
		},
	}
	fmt.Println(net.Violations())
	net.Nodes[0].Fail()
	fmt.Println(net.Violations())
	// Output:
	// [BaseNotSkipped]
	// [OrderedRing BaseNotSkipped]
}
