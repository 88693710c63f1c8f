package chordal_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/chordal/chordal"
)

// Each of three processes runs this, with its own directory and address.
func ExampleOpen() {
	ctx := context.Background()
	store, err := chordal.Open(ctx, chordal.Config{
		Dir:    "data1",
		Listen: "127.0.0.1:7401",
		Base:   []string{"127.0.0.1:7401", "127.0.0.1:7402", "127.0.0.1:7403"},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	if _, err := store.Put(ctx, "greeting", []byte("hello"), 0); err != nil {
		log.Print(err)
	}
}

func ExampleStore_Put() {
	ctx := context.Background()
	if _, err := store.Put(ctx, "session:7", []byte("open"), time.Hour); err != nil {
		log.Fatal(err)
	}
	entry, err := store.Get(ctx, "session:7")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s for %v\n", entry.Value, time.Until(entry.ExpiresAt).Round(time.Hour))
	// Output: open for 1h0m0s
}

// Read, change and write back, starting again if another writer came between.
// A missing key reads as version 0, which CompareAndSwap takes to mean "absent".
func ExampleStore_CompareAndSwap() {
	ctx := context.Background()
	add := func(item string) ([]byte, error) {
		for {
			cart, err := store.Get(ctx, "cart")
			if err != nil && !errors.Is(err, chordal.ErrNotFound) {
				return nil, err
			}
			items := append(cart.Value, item+";"...)
			if _, err = store.CompareAndSwap(ctx, "cart", cart.Version, items, 0); !errors.Is(err, chordal.ErrConflict) {
				return items, err
			}
		}
	}
	for _, item := range []string{"tea", "milk"} {
		items, err := add(item)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s\n", items)
	}
	// Output:
	// tea;
	// tea;milk;
}

func ExampleStore_Scan() {
	ctx := context.Background()
	for _, page := range []string{"home", "about", "home"} {
		if _, err := store.Increment(ctx, "visits:"+page, 1); err != nil {
			log.Fatal(err)
		}
	}
	var lines []string
	for entry, err := range store.Scan(ctx, "visits:*") {
		if err != nil {
			log.Fatal(err)
		}
		lines = append(lines, entry.Key+"="+string(entry.Value))
	}
	slices.Sort(lines)
	fmt.Println(lines)
	// Output: [visits:about=1 visits:home=2]
}
