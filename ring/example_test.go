package ring_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"sync"

	"github.com/chordal/chordal/ring"
)

// Three founders make a ring. In a real service each is a process of its own.
func Example() {
	ctx := context.Background()
	var listeners []net.Listener
	var base []string
	for range 3 {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			log.Fatal(err)
		}
		listeners, base = append(listeners, l), append(base, l.Addr().String())
	}

	nodes := make([]*ring.Node, 3)
	var founding sync.WaitGroup
	for i, l := range listeners {
		founding.Go(func() { // founders wait for each other
			node, err := ring.Start(ctx, ring.Config{Listener: l, Base: base, Label: fmt.Sprint("service ", i)})
			if err != nil {
				log.Fatal(err)
			}
			nodes[i] = node
		})
	}
	founding.Wait()

	owners := map[ring.Member]bool{}
	for _, node := range nodes {
		defer node.Close()
		owner, err := node.Owner(ctx, "user:42")
		if err != nil {
			log.Fatal(err)
		}
		owners[owner] = true
	}
	fmt.Println("3 nodes name", len(owners), "owner")
	// Output: 3 nodes name 1 owner
}

func ExampleNode_Arcs() {
	ctx := context.Background()
	node, err := ring.Start(ctx, ring.Config{Listen: "127.0.0.1:7401", Join: []string{"127.0.0.1:7400"}})
	if err != nil {
		log.Fatal(err)
	}
	defer node.Close()
	for arc := range node.Arcs(ctx) {
		fmt.Println("user:42 is mine:", arc.Contains("user:42"))
	}
}
